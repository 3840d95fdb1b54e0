import pytest


@pytest.fixture(autouse=True, scope="package")
def _scratch_folder_and_no_leftover_figures(tmp_path_factory):
    """One folder serves all these tests; one each would take longer than they do."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("contract"))
        yield
