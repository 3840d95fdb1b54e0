"""From a formula and a data frame to checked arrays. The one user of formulaic."""
