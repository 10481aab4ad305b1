package slots

// Held returns the permits that this node has granted and that have not ended, by
// tenant and by surface or class.
func (m *Manager) Held() map[string]map[string]int64 {
	m.mu.Lock()
	defer m.unlock()
	counts := map[string]map[string]int64{}
	for _, t := range m.tickets {
		if t.state != held {
			continue
		}
		if counts[t.claim.Tenant] == nil {
			counts[t.claim.Tenant] = map[string]int64{}
		}
		counts[t.claim.Tenant][t.claim.Surface]++
		if t.claim.Class != "" {
			counts[t.claim.Tenant][t.claim.Class]++
		}
	}
	return counts
}
