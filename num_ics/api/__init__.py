"""What a script calls: `run`, `plan`, `allocate`, `study`, `train` and `Stepper`."""
