package cli

import (
	"fmt"

	"github.com/waybill-hq/waybill/pkg/internal/tool/eventfile"
)

// maxShownFindings is for problems and warnings each, so that the first ones stay on the screen.
const maxShownFindings = 20

// drawReport puts the problems last, next to the error that they cause.
func drawReport(drawn *screen, report eventfile.Report) {
	unshown := report.WarningCount
	for _, warning := range report.Warnings[:min(len(report.Warnings), maxShownFindings)] {
		place, hint := fmt.Sprint("line ", warning.Line), ""
		if warning.Events > 1 {
			place += fmt.Sprintf(" and %d more", warning.Events-1)
		}
		if warning.Suggestion != "" {
			hint = fmt.Sprintf("; did you mean %q?", warning.Suggestion)
		}
		drawn.line("warning: %s: %s%s", place, warning.Message, hint)
		unshown -= warning.Events
	}
	if unshown > 0 {
		drawn.line("and %s", count(unshown, "more warning", "more warnings"))
	}
	for _, problem := range report.Problems[:min(len(report.Problems), maxShownFindings)] {
		drawn.line("line %d: %s", problem.Line, problem.Message)
	}
	if report.ProblemCount > maxShownFindings {
		drawn.line("and %s", count(report.ProblemCount-maxShownFindings, "more problem", "more problems"))
	}
}
