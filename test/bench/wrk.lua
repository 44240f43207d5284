-- Sends the requests of a file in turn, and checks the status of every answer.
-- The file is a run of whole HTTP requests, each behind its length in eight decimal digits.
local requests, at = {}, 0
local threads = {}
failed, bytes, fromMemory = 0, 0, 0

function setup(thread)
  table.insert(threads, thread)
end

function init(args)
  local file = assert(io.open(args[1], "rb"))
  for length in function() return file:read(8) end do
    table.insert(requests, file:read(tonumber(length)))
  end
  at = tonumber(args[2])
end

function request()
  at = at % #requests + 1
  return requests[at]
end

function response(status, headers, body)
  bytes = bytes + #body
  if headers["ridgeline-source"] == "memory" then fromMemory = fromMemory + 1 end
  local isCall = (headers["content-type"] or headers["Content-Type"] or ""):find("grpc", 1, true)
  if status ~= 200 or (isCall and not body:sub(-20):find("grpc%-status: ?0\r\n")) then failed = failed + 1 end
end

function done(summary, latency)
  local errors, thread = summary.errors, threads[1]
  io.write(string.format('RESULT {"requests":%d,"micros":%d,"p99":%d,"bytes":%d,"fromMemory":%d,"failed":%d}\n',
    summary.requests, summary.duration, latency:percentile(99), thread:get("bytes"), thread:get("fromMemory"),
    thread:get("failed") + errors.connect + errors.read + errors.write + errors.timeout))
end
