"""What `make demo` runs: a selection on the breast data, and its plot."""

from largemargin import select_classifier
from largemargin.datasets import load_breast

result = select_classifier("diagnosis ~ .", data=load_breast(), repeats="auto")
print(result.summary())
result.plot_boundaries().savefig("boundaries.png", dpi=110)
print("\nThe plot is in boundaries.png.")
