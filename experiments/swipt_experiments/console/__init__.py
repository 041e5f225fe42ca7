"""What the subcommands share: flags, the terminal and the output folder."""
