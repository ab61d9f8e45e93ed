"""Schedule batch plants and optimise their reactors' operation in one problem."""
