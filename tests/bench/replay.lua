-- For wrk: sends the requests of a file in turn. The byte 1 separates them.
local requests, at = {}, 0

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
