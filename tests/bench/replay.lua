-- For wrk: sends the requests of a file in turn. The byte 1 separates them.
-- With the variable RATE, that many are sent each second, as long as a connection is free.
local ffi = require("ffi")
ffi.cdef("int clock_gettime(int clock, long *time);")
local CLOCK_MONOTONIC = 1
local requests, at = {}, 0
local rate, slot, time = tonumber(os.getenv("RATE")), 0, ffi.new("long[2]")

if rate then
  function delay()
    ffi.C.clock_gettime(CLOCK_MONOTONIC, time)
    local now = tonumber(time[0]) * 1e3 + tonumber(time[1]) / 1e6
    slot = math.max(slot + 1e3 / rate, now)
    return math.floor(slot - now)
  end
end

function init(arguments)
  for request in io.open(arguments[1], "rb"):read("*a"):gmatch("[^\1]+") do
    requests[#requests + 1] = request
  end
end

function request()
  at = at % #requests + 1
  return requests[at]
end

function done(summary, latency)
  local e = summary.errors
  local failed = e.status + e.timeout + e.connect + e.read + e.write
  print(("figures %d %d %d %d"):format(summary.requests, summary.duration, latency:percentile(99), failed))
end
