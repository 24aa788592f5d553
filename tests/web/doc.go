// Package web tests the dashboard in a browser, and the API and traces of real processes.
package web
