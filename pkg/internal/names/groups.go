package names

// NotifierGroups are the notifier's consumer groups, without the prefix. Only a channel that is configured has members.
var NotifierGroups = []string{"notifier.email", "notifier.sms", "notifier.webhook"}
