# Written from the routes and their types by: go test ./internal/web -run OpenAPIDocument -update
components:
  responses:
    Failure:
      content:
        application/json:
          schema:
            $ref: '#/components/schemas/Failure'
      description: Why the request failed
  schemas:
    Actor:
      properties:
        lastPanic:
          type: string
        lineage:
          items:
            type: string
          type: array
        mailbox:
          type: integer
        path:
          type: string
        restarts:
          type: integer
      required:
        - lineage
        - mailbox
        - path
        - restarts
      type: object
    ActorPage:
      properties:
        items:
          items:
            $ref: '#/components/schemas/Actor'
          type: array
        restarts:
          type: integer
        total:
          type: integer
      required:
        - items
        - restarts
        - total
      type: object
    Alert:
      properties:
        level:
          type: string
        metric:
          type: string
        since:
          format: date-time
          type: string
        threshold:
          type: number
        value:
          type: number
      required:
        - level
        - metric
        - since
        - threshold
        - value
      type: object
    Alerts:
      properties:
        active:
          additionalProperties:
            $ref: '#/components/schemas/Alert'
          type: object
        thresholds:
          additionalProperties:
            $ref: '#/components/schemas/Threshold'
          type: object
        values:
          additionalProperties:
            nullable: true
            type: number
          type: object
      required:
        - active
        - thresholds
        - values
      type: object
    Budget:
      properties:
        day:
          $ref: '#/components/schemas/Period'
        link:
          type: string
        month:
          $ref: '#/components/schemas/Period'
        nearlySpent:
          type: boolean
        spent:
          type: boolean
      required:
        - day
        - link
        - month
        - nearlySpent
        - spent
      type: object
    Controls:
      properties:
        activeLink:
          type: string
        forcedLink:
          type: string
        intervalMode:
          type: string
        intervalMs:
          type: number
      required:
        - activeLink
        - intervalMode
        - intervalMs
      type: object
    Endpoint:
      properties:
        behind:
          type: integer
        deltas:
          type: integer
        dropped:
          type: integer
        lastRefusal:
          type: string
        missed:
          type: integer
        name:
          type: string
        problem:
          type: string
        ready:
          type: boolean
        refused:
          type: integer
        skipped:
          type: integer
      required:
        - behind
        - deltas
        - dropped
        - missed
        - name
        - ready
        - refused
        - skipped
      type: object
    Failure:
      properties:
        error:
          type: string
      required:
        - error
      type: object
    Fix:
      properties:
        at:
          format: date-time
          type: string
        latitude:
          type: number
        longitude:
          type: number
      required:
        - at
        - latitude
        - longitude
      type: object
    Fleet:
      properties:
        problem:
          type: string
        source:
          type: string
        vessels:
          type: integer
      required:
        - source
        - vessels
      type: object
    FleetPage:
      properties:
        items:
          items:
            $ref: '#/components/schemas/Remote'
          type: array
        total:
          type: integer
      required:
        - items
        - total
      type: object
    IntervalOrder:
      properties:
        intervalMs:
          type: number
      required:
        - intervalMs
      type: object
    Latency:
      properties:
        avg:
          type: number
        max:
          type: number
        min:
          type: number
        p50:
          type: number
        p95:
          type: number
        p99:
          type: number
        sampleCount:
          type: integer
      required:
        - avg
        - max
        - min
        - p50
        - p95
        - p99
        - sampleCount
      type: object
    Link:
      properties:
        bandwidth:
          nullable: true
          type: number
        bytesIn:
          type: integer
        bytesOut:
          type: integer
        day:
          $ref: '#/components/schemas/Spending'
        delivered:
          type: integer
        jitterMs:
          nullable: true
          type: number
        junk:
          type: integer
        lanes:
          items:
            type: string
          type: array
        lastHeard:
          format: date-time
          nullable: true
          type: string
        loss:
          nullable: true
          type: number
        lost:
          type: integer
        maxDatagram:
          type: integer
        month:
          $ref: '#/components/schemas/Spending'
        name:
          type: string
        nearlySpent:
          type: boolean
        packetsIn:
          type: integer
        packetsOut:
          type: integer
        pricePerMB:
          nullable: true
          type: number
        problem:
          type: string
        quality:
          nullable: true
          type: number
        reason:
          type: string
        retransmissions:
          type: integer
        role:
          type: string
        rttMs:
          nullable: true
          type: number
        spent:
          type: boolean
        state:
          enum:
            - unknown
            - up
            - degraded
            - stalled
            - down
          type: string
        target:
          type: string
      required:
        - bandwidth
        - bytesIn
        - bytesOut
        - day
        - delivered
        - jitterMs
        - junk
        - lanes
        - lastHeard
        - loss
        - lost
        - maxDatagram
        - month
        - name
        - nearlySpent
        - packetsIn
        - packetsOut
        - pricePerMB
        - quality
        - retransmissions
        - role
        - rttMs
        - spent
        - state
        - target
      type: object
    LinkOrder:
      properties:
        link:
          type: string
      required:
        - link
      type: object
    LinkPoint:
      properties:
        bytes:
          nullable: true
          type: number
        loss:
          nullable: true
          type: number
        name:
          type: string
        rttMs:
          nullable: true
          type: number
      required:
        - bytes
        - loss
        - name
        - rttMs
      type: object
    PathCost:
      properties:
        bytes:
          type: number
        latencyMs:
          allOf:
            - $ref: '#/components/schemas/Latency'
          nullable: true
        path:
          type: string
        share:
          nullable: true
          type: number
        values:
          type: number
      required:
        - bytes
        - path
        - share
        - values
      type: object
    PathPage:
      properties:
        items:
          items:
            $ref: '#/components/schemas/PathCost'
          type: array
        total:
          type: integer
      required:
        - items
        - total
      type: object
    Period:
      properties:
        budget:
          nullable: true
          type: integer
        bytes:
          type: integer
        cost:
          nullable: true
          type: number
      required:
        - budget
        - bytes
        - cost
      type: object
    PluginAlert:
      properties:
        level:
          type: string
        metric:
          type: string
        threshold:
          type: number
        timestamp:
          type: integer
        value:
          type: number
      required:
        - level
        - metric
        - threshold
        - timestamp
        - value
      type: object
    PluginAlerts:
      properties:
        activeAlerts:
          additionalProperties:
            $ref: '#/components/schemas/PluginAlert'
          type: object
        thresholds:
          additionalProperties:
            $ref: '#/components/schemas/Threshold'
          type: object
      required:
        - activeAlerts
        - thresholds
      type: object
    PluginBandwidth:
      properties:
        avgPacketSize:
          nullable: true
          type: number
        bytesIn:
          type: integer
        bytesInRaw:
          nullable: true
          type: integer
        bytesOut:
          type: integer
        bytesOutRaw:
          nullable: true
          type: integer
        compressionRatio:
          nullable: true
          type: number
        packetsIn:
          type: integer
        packetsOut:
          type: integer
        rateIn:
          nullable: true
          type: number
        rateOut:
          nullable: true
          type: number
      required:
        - bytesIn
        - bytesOut
        - packetsIn
        - packetsOut
      type: object
    PluginBatching:
      properties:
        avgBytesPerDelta:
          nullable: true
          type: number
      type: object
    PluginBonded:
      properties:
        enabled:
          type: boolean
        id:
          type: string
        name:
          type: string
        state:
          allOf:
            - $ref: '#/components/schemas/PluginBonding'
          nullable: true
      required:
        - enabled
        - id
        - name
        - state
      type: object
    PluginBonding:
      properties:
        activeLink:
          type: string
        enabled:
          type: boolean
        failoverThresholds:
          allOf:
            - $ref: '#/components/schemas/PluginFailover'
          nullable: true
        links:
          additionalProperties:
            $ref: '#/components/schemas/PluginLink'
          type: object
        mode:
          type: string
      required:
        - enabled
      type: object
    PluginBondings:
      properties:
        bondingEnabledInstances:
          type: integer
        instances:
          items:
            $ref: '#/components/schemas/PluginBonded'
          type: array
        totalInstances:
          type: integer
      required:
        - bondingEnabledInstances
        - instances
        - totalInstances
      type: object
    PluginCongestion:
      properties:
        avgLoss:
          nullable: true
          type: number
        avgRTT:
          nullable: true
          type: number
        currentDeltaTimer:
          type: number
        enabled:
          type: boolean
        manualMode:
          type: boolean
        maxDeltaTimer:
          type: integer
        minDeltaTimer:
          type: integer
        nominalDeltaTimer:
          type: integer
        targetRTT:
          type: integer
      required:
        - enabled
        - manualMode
      type: object
    PluginConnection:
      properties:
        healthy:
          type: boolean
        id:
          type: string
        name:
          type: string
        port:
          type: integer
        protocolVersion:
          nullable: true
          type: integer
        readyToSend:
          type: boolean
        status:
          type: string
        type:
          type: string
      required:
        - healthy
        - id
        - name
        - protocolVersion
        - readyToSend
        - status
        - type
      type: object
    PluginDetail:
      properties:
        bonding:
          $ref: '#/components/schemas/PluginBonding'
        currentLink:
          type: string
        id:
          type: string
        metrics:
          $ref: '#/components/schemas/PluginStats'
        mode:
          type: string
        name:
          type: string
        network:
          $ref: '#/components/schemas/PluginNetwork'
        protocolVersion:
          nullable: true
          type: integer
        readyToSend:
          type: boolean
        state:
          type: string
      required:
        - bonding
        - id
        - metrics
        - mode
        - name
        - network
        - protocolVersion
        - readyToSend
        - state
      type: object
    PluginError:
      properties:
        category:
          type: string
        message:
          type: string
        timestamp:
          type: integer
      required:
        - category
        - message
        - timestamp
      type: object
    PluginFailover:
      properties:
        failbackDelay:
          type: integer
        heartbeatTimeout:
          type: integer
        lossThreshold:
          type: number
        rttThreshold:
          type: integer
      required:
        - failbackDelay
        - heartbeatTimeout
        - lossThreshold
      type: object
    PluginHealth:
      properties:
        errorCounts:
          additionalProperties:
            type: integer
          type: object
        healthy:
          type: boolean
        id:
          type: string
        lastError:
          nullable: true
          type: string
        name:
          type: string
        status:
          type: string
      required:
        - errorCounts
        - healthy
        - id
        - lastError
        - name
        - status
      type: object
    PluginInstance:
      properties:
        currentLink:
          type: string
        id:
          type: string
        metrics:
          $ref: '#/components/schemas/PluginStats'
        name:
          type: string
        protocolVersion:
          nullable: true
          type: integer
        state:
          type: string
      required:
        - id
        - metrics
        - name
        - protocolVersion
        - state
      type: object
    PluginInstancePage:
      properties:
        items:
          items:
            $ref: '#/components/schemas/PluginInstance'
          type: array
        pagination:
          $ref: '#/components/schemas/PluginPagination'
      required:
        - items
        - pagination
      type: object
    PluginLatencies:
      properties:
        paths:
          items:
            $ref: '#/components/schemas/PluginLatency'
          type: array
      required:
        - paths
      type: object
    PluginLatency:
      properties:
        avg:
          type: number
        max:
          type: number
        min:
          type: number
        p50:
          type: number
        p95:
          type: number
        p99:
          type: number
        path:
          type: string
        sampleCount:
          type: integer
      required:
        - avg
        - max
        - min
        - p50
        - p95
        - p99
        - path
        - sampleCount
      type: object
    PluginLink:
      properties:
        address:
          type: string
        loss:
          nullable: true
          type: number
        port:
          type: integer
        quality:
          nullable: true
          type: number
        rtt:
          nullable: true
          type: number
        status:
          type: string
      required:
        - address
        - status
      type: object
    PluginLoss:
      properties:
        heatmap:
          items:
            $ref: '#/components/schemas/PluginLossBucket'
          type: array
        summary:
          $ref: '#/components/schemas/PluginLossSummary'
      required:
        - heatmap
        - summary
      type: object
    PluginLossBucket:
      properties:
        lossRate:
          nullable: true
          type: number
        lost:
          type: integer
        timestamp:
          type: integer
        total:
          type: integer
      required:
        - lossRate
        - lost
        - timestamp
        - total
      type: object
    PluginLossSummary:
      properties:
        bucketCount:
          type: integer
        maxLossRate:
          nullable: true
          type: number
        overallLossRate:
          nullable: true
          type: number
        totalExpected:
          type: integer
        totalLost:
          type: integer
        trend:
          type: string
      required:
        - bucketCount
        - maxLossRate
        - overallLossRate
        - totalExpected
        - totalLost
      type: object
    PluginMetrics:
      properties:
        bandwidth:
          $ref: '#/components/schemas/PluginBandwidth'
        mode:
          type: string
        networkQuality:
          $ref: '#/components/schemas/PluginNetwork'
        pathStats:
          items:
            $ref: '#/components/schemas/PluginPathStat'
          type: array
        protocolVersion:
          nullable: true
          type: integer
        recentErrors:
          items:
            $ref: '#/components/schemas/PluginError'
          type: array
        smartBatching:
          allOf:
            - $ref: '#/components/schemas/PluginBatching'
          nullable: true
        stats:
          $ref: '#/components/schemas/PluginStats'
        status:
          $ref: '#/components/schemas/PluginReadiness'
        uptime:
          $ref: '#/components/schemas/PluginUptime'
      required:
        - bandwidth
        - mode
        - networkQuality
        - protocolVersion
        - recentErrors
        - stats
        - status
        - uptime
      type: object
    PluginNetwork:
      properties:
        acksSent:
          nullable: true
          type: integer
        activeLink:
          type: string
        dataSource:
          type: string
        jitter:
          nullable: true
          type: number
        linkQuality:
          nullable: true
          type: number
        naksSent:
          nullable: true
          type: integer
        packetLoss:
          nullable: true
          type: number
        queueDepth:
          nullable: true
          type: number
        retransmissions:
          nullable: true
          type: integer
        retransmitRate:
          nullable: true
          type: number
        rtt:
          nullable: true
          type: number
        timestamp:
          type: integer
      required:
        - dataSource
        - timestamp
      type: object
    PluginPagination:
      properties:
        limit:
          type: integer
        page:
          type: integer
        total:
          type: integer
        totalPages:
          type: integer
      required:
        - limit
        - page
        - total
        - totalPages
      type: object
    PluginPathStat:
      properties:
        bytes:
          type: number
        count:
          type: number
        path:
          type: string
        percentage:
          nullable: true
          type: number
        updatesPerMinute:
          nullable: true
          type: number
      required:
        - bytes
        - count
        - path
      type: object
    PluginReadiness:
      properties:
        deltasBuffered:
          nullable: true
          type: integer
        readyToSend:
          type: boolean
      required:
        - readyToSend
      type: object
    PluginRepeats:
      properties:
        periodPackets:
          type: integer
        periodRetransmissions:
          type: integer
        rate:
          nullable: true
          type: number
        retransmitsPerSec:
          nullable: true
          type: number
        timestamp:
          type: integer
      required:
        - periodPackets
        - periodRetransmissions
        - rate
        - retransmitsPerSec
        - timestamp
      type: object
    PluginRepeatsSummary:
      properties:
        avgRate:
          nullable: true
          type: number
        currentRate:
          nullable: true
          type: number
        entries:
          type: integer
        maxRate:
          nullable: true
          type: number
        totalRetransmissions:
          type: integer
      required:
        - avgRate
        - currentRate
        - entries
        - maxRate
        - totalRetransmissions
      type: object
    PluginRetransmissions:
      properties:
        chartData:
          items:
            $ref: '#/components/schemas/PluginRepeats'
          type: array
        summary:
          $ref: '#/components/schemas/PluginRepeatsSummary'
      required:
        - chartData
        - summary
      type: object
    PluginStats:
      properties:
        abandonedSequences:
          nullable: true
          type: integer
        dataPacketsReceived:
          nullable: true
          type: integer
        deltasReceived:
          nullable: true
          type: integer
        deltasSent:
          nullable: true
          type: integer
        droppedDeltaCount:
          nullable: true
          type: integer
        duplicatePackets:
          nullable: true
          type: integer
        encryptionErrors:
          type: integer
        errorCounts:
          additionalProperties:
            type: integer
          type: object
        malformedPackets:
          nullable: true
          type: integer
        rateLimitedPackets:
          nullable: true
          type: integer
        replayedPackets:
          nullable: true
          type: integer
      required:
        - encryptionErrors
        - errorCounts
      type: object
    PluginStatus:
      properties:
        healthyInstances:
          type: integer
        instances:
          items:
            $ref: '#/components/schemas/PluginHealth'
          type: array
        totalInstances:
          type: integer
      required:
        - healthyInstances
        - instances
        - totalInstances
      type: object
    PluginSwitch:
      properties:
        activeLink:
          type: string
        links:
          additionalProperties:
            $ref: '#/components/schemas/PluginLink'
          type: object
        success:
          type: boolean
      required:
        - activeLink
        - links
        - success
      type: object
    PluginThresholdOrder:
      properties:
        critical:
          nullable: true
          type: number
        metric:
          type: string
        warning:
          nullable: true
          type: number
      required:
        - metric
      type: object
    PluginThresholds:
      properties:
        success:
          type: boolean
        thresholds:
          additionalProperties:
            $ref: '#/components/schemas/Threshold'
          type: object
      required:
        - success
        - thresholds
      type: object
    PluginTimer:
      properties:
        deltaTimer:
          type: number
        mode:
          type: string
      required:
        - deltaTimer
        - mode
      type: object
    PluginTimerOrder:
      properties:
        mode:
          type: string
        value:
          nullable: true
          type: number
      type: object
    PluginUptime:
      properties:
        formatted:
          type: string
        milliseconds:
          type: integer
        seconds:
          type: integer
      required:
        - formatted
        - milliseconds
        - seconds
      type: object
    Point:
      properties:
        at:
          format: date-time
          type: string
        backlog:
          nullable: true
          type: number
        bytesIn:
          nullable: true
          type: number
        bytesOut:
          nullable: true
          type: number
        deltas:
          nullable: true
          type: number
        links:
          items:
            $ref: '#/components/schemas/LinkPoint'
          type: array
        loss:
          nullable: true
          type: number
        number:
          type: integer
        online:
          nullable: true
          type: number
        retransmissions:
          nullable: true
          type: number
        retransmitRate:
          nullable: true
          type: number
        rttMs:
          nullable: true
          type: number
      required:
        - at
        - backlog
        - bytesIn
        - bytesOut
        - deltas
        - loss
        - number
        - online
        - retransmissions
        - retransmitRate
        - rttMs
      type: object
    Problem:
      properties:
        connection:
          type: string
        detail:
          type: string
        remedy:
          type: string
        severity:
          enum:
            - ok
            - degraded
            - unknown
            - failing
          type: string
        summary:
          type: string
      required:
        - connection
        - severity
        - summary
      type: object
    Receiving:
      properties:
        bytesIn:
          type: integer
        bytesOut:
          type: integer
        deltas:
          type: integer
        fleet:
          allOf:
            - $ref: '#/components/schemas/Fleet'
          nullable: true
        journal:
          $ref: '#/components/schemas/Store'
        lastRefusal:
          allOf:
            - $ref: '#/components/schemas/Refusal'
          nullable: true
        listening:
          items:
            type: string
          type: array
        packetsIn:
          type: integer
        packetsOut:
          type: integer
        problem:
          type: string
        refused:
          $ref: '#/components/schemas/Refusals'
        repeats:
          type: integer
        sessions:
          type: integer
        shed:
          type: integer
      required:
        - bytesIn
        - bytesOut
        - deltas
        - journal
        - lastRefusal
        - listening
        - packetsIn
        - packetsOut
        - refused
        - repeats
        - sessions
        - shed
      type: object
    Refusal:
      properties:
        at:
          format: date-time
          type: string
        from:
          type: string
        reason:
          type: string
      required:
        - at
        - from
        - reason
      type: object
    Refusals:
      properties:
        busy:
          type: integer
        malformed:
          type: integer
        replayed:
          type: integer
        unknownSession:
          type: integer
        wrongKey:
          type: integer
        wrongVersion:
          type: integer
      required:
        - busy
        - malformed
        - replayed
        - unknownSession
        - wrongKey
        - wrongVersion
      type: object
    Remote:
      properties:
        acks:
          type: integer
        address:
          type: string
        bytesIn:
          type: integer
        bytesOut:
          type: integer
        deltas:
          type: integer
        duplicates:
          type: integer
        gaps:
          type: integer
        givenUp:
          type: integer
        lastContact:
          format: date-time
          type: string
        link:
          type: integer
        naks:
          type: integer
        name:
          type: string
        online:
          type: boolean
        packetsIn:
          type: integer
        protocol:
          type: string
        rawBytes:
          type: integer
        refused:
          type: integer
        rttMs:
          nullable: true
          type: number
        self:
          type: string
        sessions:
          type: integer
        sources:
          description: Any JSON
        telemetry:
          additionalProperties:
            type: number
          type: object
        track:
          items:
            $ref: '#/components/schemas/Fix'
          type: array
      required:
        - acks
        - address
        - bytesIn
        - bytesOut
        - deltas
        - duplicates
        - gaps
        - givenUp
        - lastContact
        - link
        - naks
        - name
        - online
        - packetsIn
        - protocol
        - rawBytes
        - refused
        - rttMs
        - self
        - sessions
      type: object
    Sending:
      properties:
        activeLink:
          type: string
        backlog:
          type: integer
        batches:
          type: integer
        confirmed:
          type: integer
        dropped:
          type: integer
        encodedBytes:
          type: integer
        failovers:
          type: integer
        forcedLink:
          type: string
        intervalMode:
          type: string
        intervalMs:
          type: number
        previews:
          type: integer
        problem:
          type: string
        protocol:
          type: string
        queued:
          type: integer
        rawBytes:
          type: integer
        self:
          type: string
        sent:
          items:
            type: integer
          type: array
        sessions:
          type: integer
        spool:
          $ref: '#/components/schemas/Store'
        spooled:
          type: integer
        thinned:
          additionalProperties:
            type: integer
          type: object
        unconfirmed:
          type: integer
        unsendable:
          type: integer
      required:
        - activeLink
        - backlog
        - batches
        - confirmed
        - dropped
        - encodedBytes
        - failovers
        - intervalMode
        - intervalMs
        - previews
        - protocol
        - queued
        - rawBytes
        - self
        - sent
        - sessions
        - spool
        - spooled
        - unconfirmed
        - unsendable
      type: object
    ShoreStatus:
      properties:
        health:
          enum:
            - ok
            - degraded
            - unknown
            - failing
          type: string
        id:
          type: string
        name:
          type: string
        online:
          type: integer
        outputs:
          items:
            $ref: '#/components/schemas/Endpoint'
          type: array
        receiving:
          $ref: '#/components/schemas/Receiving'
        vessels:
          type: integer
      required:
        - health
        - id
        - name
        - online
        - outputs
        - receiving
        - vessels
      type: object
    Spending:
      properties:
        budget:
          type: integer
        bytes:
          type: integer
      required:
        - budget
        - bytes
      type: object
    Spool:
      properties:
        backlog:
          type: integer
        bytes:
          type: integer
        confirmed:
          type: integer
        drainSeconds:
          nullable: true
          type: number
        dropped:
          type: integer
        maxBytes:
          type: integer
        problem:
          type: string
        spooled:
          type: integer
        unconfirmed:
          type: integer
      required:
        - backlog
        - bytes
        - confirmed
        - drainSeconds
        - dropped
        - maxBytes
        - spooled
        - unconfirmed
      type: object
    Status:
      properties:
        health:
          enum:
            - ok
            - degraded
            - unknown
            - failing
          type: string
        now:
          format: date-time
          type: string
        problems:
          items:
            $ref: '#/components/schemas/Problem'
          type: array
        ready:
          type: boolean
        shores:
          items:
            $ref: '#/components/schemas/ShoreStatus'
          type: array
        uptimeSeconds:
          type: number
        version:
          type: string
        vessels:
          items:
            $ref: '#/components/schemas/VesselStatus'
          type: array
      required:
        - health
        - now
        - problems
        - ready
        - shores
        - uptimeSeconds
        - version
        - vessels
      type: object
    Store:
      properties:
        bytes:
          type: integer
        maxBytes:
          type: integer
        problem:
          type: string
      required:
        - bytes
        - maxBytes
      type: object
    Threshold:
      properties:
        critical:
          nullable: true
          type: number
        warning:
          nullable: true
          type: number
      type: object
    Timeline:
      properties:
        points:
          items:
            $ref: '#/components/schemas/Point'
          type: array
        spanSeconds:
          type: number
        stepSeconds:
          type: number
      required:
        - points
        - spanSeconds
        - stepSeconds
      type: object
    Verdict:
      properties:
        health:
          enum:
            - ok
            - degraded
            - unknown
            - failing
          type: string
        ready:
          type: boolean
      required:
        - health
        - ready
      type: object
    VesselStatus:
      properties:
        bluetooth:
          allOf:
            - $ref: '#/components/schemas/Endpoint'
          nullable: true
        drainSeconds:
          nullable: true
          type: number
        health:
          enum:
            - ok
            - degraded
            - unknown
            - failing
          type: string
        id:
          type: string
        input:
          $ref: '#/components/schemas/Endpoint'
        links:
          items:
            $ref: '#/components/schemas/Link'
          type: array
        name:
          type: string
        sending:
          $ref: '#/components/schemas/Sending'
      required:
        - drainSeconds
        - health
        - id
        - input
        - links
        - name
        - sending
      type: object
  securitySchemes:
    token:
      scheme: bearer
      type: http
info:
  description: An unknown figure is null or absent. Sizes are bytes, loss and shares are ratios, and a time's unit is in its name, or else milliseconds. Later versions may add fields to replies.
  title: edgelinkd
  version: "1"
openapi: 3.0.3
paths:
  /api/v1/actors:
    get:
      parameters:
        - description: Text to look for, in either case.
          in: query
          name: q
          schema:
            type: string
        - description: Which actors. The first is the default.
          in: query
          name: show
          schema:
            enum:
              - all
              - restarted
            type: string
        - description: Items to skip.
          in: query
          name: offset
          schema:
            minimum: 0
            type: integer
        - description: Most items to return.
          in: query
          name: limit
          schema:
            maximum: 1000
            minimum: 1
            type: integer
      responses:
        "200":
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/ActorPage'
          description: Success
        default:
          $ref: '#/components/responses/Failure'
      summary: The supervision tree, parents first
      tags:
        - edgelinkd
  /api/v1/connections/{id}/alerts:
    get:
      parameters:
        - description: A connection's id, as the status gives it.
          in: path
          name: id
          required: true
          schema:
            type: string
      responses:
        "200":
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Alerts'
          description: Success
        default:
          $ref: '#/components/responses/Failure'
      summary: Thresholds, and the figures that are past them
      tags:
        - edgelinkd
  /api/v1/connections/{id}/alerts/{metric}:
    delete:
      parameters:
        - description: A connection's id, as the status gives it.
          in: path
          name: id
          required: true
          schema:
            type: string
        - description: The figure.
          in: path
          name: metric
          required: true
          schema:
            enum:
              - rtt
              - jitter
              - packetLoss
              - retransmitRate
              - queueDepth
            type: string
      responses:
        "200":
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Alerts'
          description: Success
        default:
          $ref: '#/components/responses/Failure'
      summary: Return a figure's thresholds to their defaults
      tags:
        - edgelinkd
    put:
      parameters:
        - description: A connection's id, as the status gives it.
          in: path
          name: id
          required: true
          schema:
            type: string
        - description: The figure.
          in: path
          name: metric
          required: true
          schema:
            enum:
              - rtt
              - jitter
              - packetLoss
              - retransmitRate
              - queueDepth
            type: string
      requestBody:
        content:
          application/json:
            schema:
              $ref: '#/components/schemas/Threshold'
        description: At most 4 KiB
        required: true
      responses:
        "200":
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Alerts'
          description: Success
        default:
          $ref: '#/components/responses/Failure'
      summary: Set a figure's thresholds; a level left out is off
      tags:
        - edgelinkd
  /api/v1/connections/{id}/budgets:
    get:
      parameters:
        - description: A connection's id, as the status gives it.
          in: path
          name: id
          required: true
          schema:
            type: string
      responses:
        "200":
          content:
            application/json:
              schema:
                items:
                  $ref: '#/components/schemas/Budget'
                type: array
          description: Success
        default:
          $ref: '#/components/responses/Failure'
      summary: What each of a vessel's links has spent
      tags:
        - edgelinkd
  /api/v1/connections/{id}/forced-link:
    delete:
      parameters:
        - description: A connection's id, as the status gives it.
          in: path
          name: id
          required: true
          schema:
            type: string
      responses:
        "200":
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Controls'
          description: Success
        default:
          $ref: '#/components/responses/Failure'
      summary: Return the choice of link to automatic
      tags:
        - edgelinkd
    put:
      parameters:
        - description: A connection's id, as the status gives it.
          in: path
          name: id
          required: true
          schema:
            type: string
      requestBody:
        content:
          application/json:
            schema:
              $ref: '#/components/schemas/LinkOrder'
        description: At most 4 KiB
        required: true
      responses:
        "200":
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Controls'
          description: Success
        default:
          $ref: '#/components/responses/Failure'
      summary: Make a link the first choice for as long as it answers
      tags:
        - edgelinkd
  /api/v1/connections/{id}/history:
    get:
      parameters:
        - description: A connection's id, as the status gives it.
          in: path
          name: id
          required: true
          schema:
            type: string
        - description: How far back. The first is the default.
          in: query
          name: span
          schema:
            enum:
              - 5m
              - 1h
              - 24h
            type: string
        - description: Only points with a higher number. If none has this number yet, all of them.
          in: query
          name: after
          schema:
            minimum: 0
            type: integer
      responses:
        "200":
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Timeline'
          description: Success
        default:
          $ref: '#/components/responses/Failure'
      summary: Rates, round trip, loss, retransmissions and backlog over time
      tags:
        - edgelinkd
  /api/v1/connections/{id}/interval:
    delete:
      parameters:
        - description: A connection's id, as the status gives it.
          in: path
          name: id
          required: true
          schema:
            type: string
      responses:
        "200":
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Controls'
          description: Success
        default:
          $ref: '#/components/responses/Failure'
      summary: Return the interval to automatic
      tags:
        - edgelinkd
    put:
      parameters:
        - description: A connection's id, as the status gives it.
          in: path
          name: id
          required: true
          schema:
            type: string
      requestBody:
        content:
          application/json:
            schema:
              $ref: '#/components/schemas/IntervalOrder'
        description: At most 4 KiB
        required: true
      responses:
        "200":
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Controls'
          description: Success
        default:
          $ref: '#/components/responses/Failure'
      summary: Set a vessel's batch interval by hand
      tags:
        - edgelinkd
  /api/v1/connections/{id}/links:
    get:
      parameters:
        - description: A connection's id, as the status gives it.
          in: path
          name: id
          required: true
          schema:
            type: string
      responses:
        "200":
          content:
            application/json:
              schema:
                items:
                  $ref: '#/components/schemas/Link'
                type: array
          description: Success
        default:
          $ref: '#/components/responses/Failure'
      summary: A vessel's links
      tags:
        - edgelinkd
  /api/v1/connections/{id}/paths:
    get:
      parameters:
        - description: A connection's id, as the status gives it.
          in: path
          name: id
          required: true
          schema:
            type: string
        - description: Text to look for, in either case.
          in: query
          name: q
          schema:
            type: string
        - description: Items to skip.
          in: query
          name: offset
          schema:
            minimum: 0
            type: integer
        - description: Most items to return.
          in: query
          name: limit
          schema:
            maximum: 1000
            minimum: 1
            type: integer
      responses:
        "200":
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/PathPage'
          description: Success
        default:
          $ref: '#/components/responses/Failure'
      summary: A vessel's Signal K paths, costliest first
      tags:
        - edgelinkd
  /api/v1/connections/{id}/spool:
    get:
      parameters:
        - description: A connection's id, as the status gives it.
          in: path
          name: id
          required: true
          schema:
            type: string
      responses:
        "200":
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Spool'
          description: Success
        default:
          $ref: '#/components/responses/Failure'
      summary: A vessel's spool and backlog
      tags:
        - edgelinkd
  /api/v1/connections/{id}/vessel:
    get:
      parameters:
        - description: A connection's id, as the status gives it.
          in: path
          name: id
          required: true
          schema:
            type: string
        - description: The vessel's name, as the list gives it.
          in: query
          name: name
          schema:
            type: string
      responses:
        "200":
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Remote'
          description: Success
        default:
          $ref: '#/components/responses/Failure'
      summary: One of a shore's vessels, with its whole track
      tags:
        - edgelinkd
  /api/v1/connections/{id}/vessels:
    get:
      parameters:
        - description: A connection's id, as the status gives it.
          in: path
          name: id
          required: true
          schema:
            type: string
        - description: Text to look for, in either case.
          in: query
          name: q
          schema:
            type: string
        - description: Which vessels. The first is the default.
          in: query
          name: presence
          schema:
            enum:
              - all
              - online
              - offline
            type: string
        - description: By name, longest silent first, or most bytes first.
          in: query
          name: sort
          schema:
            enum:
              - name
              - silence
              - bytes
            type: string
        - description: Items to skip.
          in: query
          name: offset
          schema:
            minimum: 0
            type: integer
        - description: Most items to return.
          in: query
          name: limit
          schema:
            maximum: 1000
            minimum: 1
            type: integer
      responses:
        "200":
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/FleetPage'
          description: Success
        default:
          $ref: '#/components/responses/Failure'
      summary: A shore's vessels, with outlines of their tracks
      tags:
        - edgelinkd
  /api/v1/openapi.yaml:
    get:
      responses:
        "200":
          content:
            text/plain:
              schema:
                type: string
          description: Success
        default:
          $ref: '#/components/responses/Failure'
      security: []
      summary: This document
      tags:
        - edgelinkd
  /api/v1/status:
    get:
      responses:
        "200":
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Status'
          description: Success
        default:
          $ref: '#/components/responses/Failure'
      summary: The whole daemon, and what is wrong with it
      tags:
        - edgelinkd
  /healthz:
    get:
      responses:
        "200":
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Verdict'
          description: Success
        "503":
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Verdict'
          description: Not so
        default:
          $ref: '#/components/responses/Failure'
      security: []
      summary: 200 while data is known to flow, else 503
      tags:
        - edgelinkd
  /metrics:
    get:
      responses:
        "200":
          content:
            text/plain:
              schema:
                type: string
          description: Success
        default:
          $ref: '#/components/responses/Failure'
      summary: Metrics in Prometheus form
      tags:
        - edgelinkd
  /plugins/signalk-edge-link/bonding:
    get:
      responses:
        "200":
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/PluginBondings'
          description: Success
        default:
          $ref: '#/components/responses/Failure'
      summary: Links of each connection
      tags:
        - plugin
  /plugins/signalk-edge-link/bonding/failover:
    post:
      responses:
        "200":
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/PluginSwitch'
          description: Success
        default:
          $ref: '#/components/responses/Failure'
      summary: Move live data to the next link
      tags:
        - plugin
  /plugins/signalk-edge-link/congestion:
    get:
      responses:
        "200":
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/PluginCongestion'
          description: Success
        default:
          $ref: '#/components/responses/Failure'
      summary: A vessel's batch interval
      tags:
        - plugin
  /plugins/signalk-edge-link/connections:
    get:
      responses:
        "200":
          content:
            application/json:
              schema:
                items:
                  $ref: '#/components/schemas/PluginConnection'
                type: array
          description: Success
        default:
          $ref: '#/components/responses/Failure'
      summary: The connections
      tags:
        - plugin
  /plugins/signalk-edge-link/connections/{id}/bonding:
    get:
      parameters:
        - description: A connection's id, as the status gives it.
          in: path
          name: id
          required: true
          schema:
            type: string
      responses:
        "200":
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/PluginBonding'
          description: Success
        default:
          $ref: '#/components/responses/Failure'
      summary: A vessel's links
      tags:
        - plugin
  /plugins/signalk-edge-link/connections/{id}/bonding/failover:
    post:
      parameters:
        - description: A connection's id, as the status gives it.
          in: path
          name: id
          required: true
          schema:
            type: string
      responses:
        "200":
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/PluginSwitch'
          description: Success
        default:
          $ref: '#/components/responses/Failure'
      summary: Move live data to the next link
      tags:
        - plugin
  /plugins/signalk-edge-link/connections/{id}/congestion:
    get:
      parameters:
        - description: A connection's id, as the status gives it.
          in: path
          name: id
          required: true
          schema:
            type: string
      responses:
        "200":
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/PluginCongestion'
          description: Success
        default:
          $ref: '#/components/responses/Failure'
      summary: A vessel's batch interval
      tags:
        - plugin
  /plugins/signalk-edge-link/connections/{id}/metrics:
    get:
      parameters:
        - description: A connection's id, as the status gives it.
          in: path
          name: id
          required: true
          schema:
            type: string
      responses:
        "200":
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/PluginMetrics'
          description: Success
        default:
          $ref: '#/components/responses/Failure'
      summary: Counters
      tags:
        - plugin
  /plugins/signalk-edge-link/connections/{id}/monitoring/alerts:
    get:
      parameters:
        - description: A connection's id, as the status gives it.
          in: path
          name: id
          required: true
          schema:
            type: string
      responses:
        "200":
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/PluginAlerts'
          description: Success
        default:
          $ref: '#/components/responses/Failure'
      summary: Thresholds, and the figures that are past them
      tags:
        - plugin
  /plugins/signalk-edge-link/connections/{id}/monitoring/packet-loss:
    get:
      parameters:
        - description: A connection's id, as the status gives it.
          in: path
          name: id
          required: true
          schema:
            type: string
      responses:
        "200":
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/PluginLoss'
          description: Success
        default:
          $ref: '#/components/responses/Failure'
      summary: Loss in the last five minutes
      tags:
        - plugin
  /plugins/signalk-edge-link/connections/{id}/monitoring/retransmissions:
    get:
      parameters:
        - description: A connection's id, as the status gives it.
          in: path
          name: id
          required: true
          schema:
            type: string
        - description: Most items to return.
          in: query
          name: limit
          schema:
            maximum: 1000
            minimum: 1
            type: integer
      responses:
        "200":
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/PluginRetransmissions'
          description: Success
        default:
          $ref: '#/components/responses/Failure'
      summary: A vessel's retransmissions in the last five minutes
      tags:
        - plugin
  /plugins/signalk-edge-link/connections/{id}/network-metrics:
    get:
      parameters:
        - description: A connection's id, as the status gives it.
          in: path
          name: id
          required: true
          schema:
            type: string
      responses:
        "200":
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/PluginNetwork'
          description: Success
        default:
          $ref: '#/components/responses/Failure'
      summary: Link quality
      tags:
        - plugin
  /plugins/signalk-edge-link/delta-timer:
    post:
      requestBody:
        content:
          application/json:
            schema:
              $ref: '#/components/schemas/PluginTimerOrder'
        description: At most 4 KiB
        required: true
      responses:
        "200":
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/PluginTimer'
          description: Success
        default:
          $ref: '#/components/responses/Failure'
      summary: Set the batch interval, or return it to automatic
      tags:
        - plugin
  /plugins/signalk-edge-link/instances:
    get:
      parameters:
        - description: Only connections of this health.
          in: query
          name: state
          schema:
            enum:
              - ok
              - degraded
              - unknown
              - failing
            type: string
        - description: Which page, counting from 1.
          in: query
          name: page
          schema:
            minimum: 1
            type: integer
        - description: Most items to return.
          in: query
          name: limit
          schema:
            maximum: 1000
            minimum: 1
            type: integer
      responses:
        "200":
          content:
            application/json:
              schema:
                oneOf:
                  - items:
                      $ref: '#/components/schemas/PluginInstance'
                    type: array
                  - $ref: '#/components/schemas/PluginInstancePage'
          description: Success
        default:
          $ref: '#/components/responses/Failure'
      summary: 'The connections: a list, or with limit a page of it'
      tags:
        - plugin
  /plugins/signalk-edge-link/instances/{id}:
    get:
      parameters:
        - description: A connection's id, as the status gives it.
          in: path
          name: id
          required: true
          schema:
            type: string
      responses:
        "200":
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/PluginDetail'
          description: Success
        default:
          $ref: '#/components/responses/Failure'
      summary: One connection
      tags:
        - plugin
  /plugins/signalk-edge-link/metrics:
    get:
      responses:
        "200":
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/PluginMetrics'
          description: Success
        default:
          $ref: '#/components/responses/Failure'
      summary: Counters
      tags:
        - plugin
  /plugins/signalk-edge-link/monitoring/alerts:
    get:
      responses:
        "200":
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/PluginAlerts'
          description: Success
        default:
          $ref: '#/components/responses/Failure'
      summary: Thresholds, and the figures that are past them
      tags:
        - plugin
    post:
      requestBody:
        content:
          application/json:
            schema:
              $ref: '#/components/schemas/PluginThresholdOrder'
        description: At most 4 KiB
        required: true
      responses:
        "200":
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/PluginThresholds'
          description: Success
        default:
          $ref: '#/components/responses/Failure'
      summary: Set a figure's thresholds
      tags:
        - plugin
  /plugins/signalk-edge-link/monitoring/packet-loss:
    get:
      responses:
        "200":
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/PluginLoss'
          description: Success
        default:
          $ref: '#/components/responses/Failure'
      summary: Loss in the last five minutes
      tags:
        - plugin
  /plugins/signalk-edge-link/monitoring/path-latency:
    get:
      parameters:
        - description: Most items to return.
          in: query
          name: limit
          schema:
            maximum: 1000
            minimum: 1
            type: integer
      responses:
        "200":
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/PluginLatencies'
          description: Success
        default:
          $ref: '#/components/responses/Failure'
      summary: How long each path's values waited aboard, slowest first
      tags:
        - plugin
  /plugins/signalk-edge-link/monitoring/retransmissions:
    get:
      parameters:
        - description: Most items to return.
          in: query
          name: limit
          schema:
            maximum: 1000
            minimum: 1
            type: integer
      responses:
        "200":
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/PluginRetransmissions'
          description: Success
        default:
          $ref: '#/components/responses/Failure'
      summary: A vessel's retransmissions in the last five minutes
      tags:
        - plugin
  /plugins/signalk-edge-link/network-metrics:
    get:
      responses:
        "200":
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/PluginNetwork'
          description: Success
        default:
          $ref: '#/components/responses/Failure'
      summary: Link quality
      tags:
        - plugin
  /plugins/signalk-edge-link/prometheus:
    get:
      responses:
        "200":
          content:
            text/plain:
              schema:
                type: string
          description: Success
        default:
          $ref: '#/components/responses/Failure'
      summary: Metrics under the plugin's names
      tags:
        - plugin
  /plugins/signalk-edge-link/status:
    get:
      responses:
        "200":
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/PluginStatus'
          description: Success
        default:
          $ref: '#/components/responses/Failure'
      summary: Health of each connection
      tags:
        - plugin
  /readyz:
    get:
      responses:
        "200":
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Verdict'
          description: Success
        "503":
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Verdict'
          description: Not so
        default:
          $ref: '#/components/responses/Failure'
      security: []
      summary: 200 while every connection can take data in, else 503
      tags:
        - edgelinkd
security:
  - token: []
  - {}
