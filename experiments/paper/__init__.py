"""The figures of Iñesta and Wehner, arXiv:2307.01406, one script each."""
