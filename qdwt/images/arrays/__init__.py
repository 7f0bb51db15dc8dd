"""The formats that are a header and then one array: NIfTI, MRC and .npy. Their own libraries read the headers."""
