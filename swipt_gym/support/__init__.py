"""What any program needs: kernel decorators, small loops, threads, input checks and files."""
