package sqlstore

// AsNextRelease gives a store that has not been used yet one more migration.
func (s *Store) AsNextRelease(migration string) *Store {
	s.migrations = append(s.migrations, migration)
	return s
}
