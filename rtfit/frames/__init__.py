"""Read the user's frame into groups, check the arguments against it, and put the groups' keys back on results."""
