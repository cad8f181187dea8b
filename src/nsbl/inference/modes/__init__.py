"""The posterior as a function, and finding its modes with no starting values."""
