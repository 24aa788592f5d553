package main

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestTheHeapMayGrowOnlyWhileAFloodLasts(t *testing.T) {
	assert.Equal(t, calmPercent, nextPercent(calmPercent, 3*time.Second))
	assert.Equal(t, floodPercent, nextPercent(calmPercent, 90*time.Millisecond))
	assert.Equal(t, floodPercent, nextPercent(floodPercent, 225*time.Millisecond), "the same flood, with more room")
	assert.Equal(t, calmPercent, nextPercent(floodPercent, time.Second))
}
