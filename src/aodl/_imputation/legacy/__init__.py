"""What only imputers saved by earlier releases need, to give the fills that they gave."""
