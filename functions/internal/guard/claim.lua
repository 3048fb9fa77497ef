-- Claims an interval, unless another request's claim overlaps it.
-- KEYS[1]  a hash from fingerprint to "start end lapses confirmed"
-- ARGV     fingerprint, start, end, lease in ms
-- Returns  {outcome, end of the claim that is in the way}
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local start, finish, lease = tonumber(ARGV[2]), tonumber(ARGV[3]), tonumber(ARGV[4])
local granted, repeated, busy, taken = 0, 1, 2, 3

local outcome, until_ = granted, 0
local claims = redis.call('HGETALL', KEYS[1])
for i = 1, #claims, 2 do
  local s, e, lapses, confirmed = string.match(claims[i + 1], '(%d+) (%d+) (%d+) (%d)')
  if tonumber(lapses) <= now then
    redis.call('HDEL', KEYS[1], claims[i])
  elseif claims[i] == ARGV[1] then
    if confirmed == '1' then return {repeated, 0} end
  elseif tonumber(s) < finish and start < tonumber(e) then
    if confirmed == '1' then
      outcome, until_ = taken, math.max(until_, tonumber(e))
    elseif outcome == granted then
      outcome = busy
    end
  end
end

if outcome == granted then
  redis.call('HSET', KEYS[1], ARGV[1], string.format('%s %s %.0f 0', ARGV[2], ARGV[3], now + lease))
  if redis.call('PTTL', KEYS[1]) < lease then redis.call('PEXPIRE', KEYS[1], ARGV[4]) end
end
return {outcome, until_}
