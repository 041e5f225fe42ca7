"""The ERs store what they harvest beyond their demands."""
