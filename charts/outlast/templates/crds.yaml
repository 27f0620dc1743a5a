{{- /*
Helm never upgrades a chart's crds/ folder, so the definitions are templates. They are cluster-wide while a
release is not: with "auto", the release that installed them owns them and every other leaves them alone.
*/}}
{{- range $path, $_ := .Files.Glob "files/crds/*.yaml" }}
{{- $crd := $.Files.Get $path | fromYaml }}
{{- $install := eq $.Values.crds.install "always" }}
{{- if eq $.Values.crds.install "auto" }}
{{- $live := lookup $crd.apiVersion $crd.kind "" $crd.metadata.name }}
{{- $owner := dig "metadata" "annotations" dict $live }}
{{- $install = or (not $live) (and
      (eq (get $owner "meta.helm.sh/release-name") $.Release.Name)
      (eq (get $owner "meta.helm.sh/release-namespace") $.Release.Namespace)) }}
{{- end }}
{{- if $install }}
{{- $_ := set $crd.metadata "annotations" (dict
      "helm.sh/resource-policy" "keep"
      "argocd.argoproj.io/sync-options" "Prune=false,Delete=false") }}
{{- with $.Values.commonLabels }}
{{- $_ := set $crd.metadata "labels" . }}
{{- end }}
---
{{ toYaml $crd }}
{{- end }}
{{- end }}
