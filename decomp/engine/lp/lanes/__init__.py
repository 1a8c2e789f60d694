"""An interior-point method for programs of one shape, side by side in the lanes of a vector register."""
