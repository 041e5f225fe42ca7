"""Non-linear harvesters: the public class, its files, and its curve within kernels."""
