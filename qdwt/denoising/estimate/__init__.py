"""What is found out about whole images before they are cleaned: their noise, outliers and colours."""
