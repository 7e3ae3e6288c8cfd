"""The panes and bars. Text reaches them as segments, so none of it is ever read as markup."""
