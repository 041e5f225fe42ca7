"""What Stable-Baselines3 needs: a vector env, policies and models, and demonstrations."""
