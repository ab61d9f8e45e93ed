"""A process as a nonlinear programme, by orthogonal collocation on finite elements."""
