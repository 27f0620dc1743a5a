"""The content hash. A change that alters any token here re-versions users' workflows."""
