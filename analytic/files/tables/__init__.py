"""Tables of stations, as people keep them: in CSV files, workbooks and pandas frames."""
