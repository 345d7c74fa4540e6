"""The hospital's side of the wearable: a server that cannot open what it keeps, and a clinician's tools."""
