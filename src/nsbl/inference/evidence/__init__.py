"""The NSBL core, as in the paper's appendix. It sees only a Gaussian mixture."""
