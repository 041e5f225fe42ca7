"""The paper's figures, and pictures of recordings and training runs."""
