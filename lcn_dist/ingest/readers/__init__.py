"""One module for each family of formats. `dispatch` chooses among them."""
