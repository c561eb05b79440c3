package console

import (
	"cmp"
	"net/http"
	"slices"
	"strings"

	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/model/profile"
)

func (v *visit) profiles() ([]apitypes.ProfileView, error) {
	all, err := getAll[apitypes.ProfileView](v, v1("profiles"))
	slices.SortFunc(all, func(first, second apitypes.ProfileView) int { return strings.Compare(first.Name, second.Name) })
	return all, err
}

func (v *visit) profileChoices() (choices []choice, _ error) {
	all, err := v.profiles()
	for _, each := range all {
		choices = append(choices, choice{Value: each.Name, Label: each.Name})
	}
	return choices, err
}

func showProfiles(v *visit) error {
	all, err := v.profiles()
	if err != nil {
		return err
	}
	return render(v, "profiles", "Profiles", all)
}

const exampleProfile = `name: example
body: {type: "{type}", data: "{data}"}
headers:
  X-Signature: "t={t},{signatures}"
signature:
  signs: "{t}.{body}"
  format: "v1={signature}"
  separator: ","
policy:
  retry_intervals: [30s, 5m, 1h]
`

func newProfileForm(v *visit) (*form, error) {
	return &form{
		Title: "Add a profile", Intro: "A profile cannot be changed or removed once it is added.", Submit: "Add profile", Cancel: v.link("profiles"),
		Groups: fields(&field{Name: "definition", Label: "Definition", Kind: linesField, Required: true, Placeholder: exampleProfile, Hint: "In YAML or JSON."}),
	}, nil
}

func createProfile(v *visit) error {
	_, err := sendRaw[nothing](v, http.MethodPost, v1("profiles"), []byte(v.request.PostForm.Get("definition")))
	if refused := correctable(err); refused != nil {
		return invalid("definition", refused.Message)
	} else if err != nil {
		return err
	}
	return v.done(v.link("profiles"), "The profile is added.")
}

type verifyPage struct {
	Contract apitypes.ProfileView
	Recipe   recipe
	Language string
	Code     string
	// Languages are the tabs.
	Languages []choice
}

func showVerify(v *visit) (err error) {
	page := verifyPage{Language: cmp.Or(v.query("language"), languages[0].Value)}
	if !slices.ContainsFunc(languages, func(known choice) bool { return known.Value == page.Language }) {
		return refuse(http.StatusNotFound, "There is no code in that language.")
	}
	if page.Contract, err = get[apitypes.ProfileView](v, v1("profiles", cmp.Or(v.query("profile"), v.me.Profile, profile.Default))); err != nil {
		return err
	}
	page.Recipe, page.Languages = newRecipe(page.Contract), choose(slices.Clone(languages), page.Language)
	if page.Code, err = page.Recipe.code(page.Language); err != nil {
		return err
	}
	return render(v, "verify", "Verify signatures", page)
}
