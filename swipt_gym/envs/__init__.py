"""The batched step behind every env, what a task must give it, and the Gymnasium shells."""
