"""Direct integration: the collocation equations inside the general-precedence model, as one MINLP."""
