"""The oracle for receivers that split their power: branch and bound over boxes of the splits."""
