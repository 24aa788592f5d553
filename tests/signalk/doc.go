// Package signalk tests real daemons between two real Signal K servers.
//
// EDGELINKD_SIGNALK_SERVER names the folder in which
// `npm install signalk-server@2.23.0` ran.
package signalk
