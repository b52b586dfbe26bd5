"""What kind of matrix this is, how much its factor would fill, and whether that fits."""
