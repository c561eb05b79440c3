package text

import "iter"

// SameName says whether two names differ only in the case of ASCII letters and in the marks between words,
// as document_id, documentId and Document-ID do.
func SameName(first, second string) bool {
	for {
		first, second = skipMarks(first), skipMarks(second)
		if first == "" || second == "" {
			return first == second
		}
		if lower(first[0]) != lower(second[0]) {
			return false
		}
		first, second = first[1:], second[1:]
	}
}

func skipMarks(name string) string {
	for name != "" && (name[0] == '_' || name[0] == '-' || name[0] == ' ') {
		name = name[1:]
	}
	return name
}

func lower(letter byte) byte {
	if 'A' <= letter && letter <= 'Z' {
		return letter + 'a' - 'A'
	}
	return letter
}

// Nearest returns the name that was most likely meant, or "" if none is near. Of equally near names it returns the first.
// A typo is a letter that is added, left out, changed or swapped with the next. Case does not count.
func Nearest(written string, names iter.Seq[string]) (nearest string) {
	// Two typos would turn any short name into any other.
	allowed := min(len(written)/3, 2)
	for name := range names {
		if SameName(written, name) {
			return name
		}
		for allowed > 0 && withinTypos(written, name, allowed) {
			nearest = name
			allowed--
		}
	}
	return nearest
}

// withinTypos branches only where the names differ, so for one or two typos it is far cheaper than a table of edit distances.
func withinTypos(first, second string, typos int) bool {
	if max(len(first)-len(second), len(second)-len(first)) > typos {
		return false
	}
	for first != "" && second != "" && lower(first[0]) == lower(second[0]) {
		first, second = first[1:], second[1:]
	}
	if first == "" || second == "" {
		return true
	}
	if typos == 0 {
		return false
	}
	swapped := len(first) > 1 && len(second) > 1 && lower(first[0]) == lower(second[1]) && lower(first[1]) == lower(second[0])
	return withinTypos(first[1:], second[1:], typos-1) ||
		withinTypos(first[1:], second, typos-1) ||
		withinTypos(first, second[1:], typos-1) ||
		swapped && withinTypos(first[2:], second[2:], typos-1)
}
