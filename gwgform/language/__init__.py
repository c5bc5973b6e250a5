"""Functions, measures, forms and local operators, and their description for the compiler."""
