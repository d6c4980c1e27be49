"""The `seir` kind: a region in age groups, with compartments in place of named people."""
