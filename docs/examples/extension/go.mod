module example.org/extension

go 1.26.8

require github.com/edgelinkd/edgelinkd v0.0.0

replace github.com/edgelinkd/edgelinkd => ../../..
