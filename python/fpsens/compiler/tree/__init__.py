"""The typed tree of the language that Tapenade is given: scalar assignments, calls, DO and IF."""
