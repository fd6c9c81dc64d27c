package admin

import (
	"embed"
	"net/http"
)

//go:embed page
var page embed.FS

// mountPage serves the page with no guard: it holds no data, and it is what asks for the token.
func (h *Handler) mountPage() {
	for route, name := range map[string]string{
		"/{$}": "index.html", "/page/console.css": "console.css", "/page/icon.svg": "icon.svg",
		"/page/console.js": "console.js", "/page/views.js": "views.js", "/page/dom.js": "dom.js",
	} {
		h.mux.HandleFunc("GET "+route, func(w http.ResponseWriter, r *http.Request) {
			http.ServeFileFS(w, r, page, "page/"+name)
		})
	}
}
