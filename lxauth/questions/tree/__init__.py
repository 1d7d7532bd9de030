"""`tree`: access drawn from a subject, or from an entity."""
