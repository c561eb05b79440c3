package limit

// RegistryChanges is the limit on how often a partner changes its endpoints, contacts and topics.
const RegistryChanges Name = "registry_changes"
