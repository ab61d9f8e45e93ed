"""What each kind of result shows. `views.py` says which functions a module here has."""
