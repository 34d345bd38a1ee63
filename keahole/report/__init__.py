"""The offline HTML reports. `page` builds any of them; the other modules say what goes in each."""
