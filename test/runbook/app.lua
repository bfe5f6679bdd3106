-- The application of the runbook's tests, on every instance and every release. The test talks to it in lines of JSON.
local fio, json, socket = require('fio'), require('json'), require('socket')
local home, name = os.getenv('CLUSTER_HOME'), os.getenv('CLUSTER_MEMBER')
local BUCKETS = 10

-- A server that stands in for another release answers a runbook's checks with that release.
if os.getenv('CLUSTER_STANDS_FOR') then rawset(_G, '_TARANTOOL', os.getenv('CLUSTER_STANDS_FOR')) end

rawset(_G, 'store', function(id, bucket) box.space.rows:replace({id, bucket}) return true end)

rawset(_G, 'put', function(id)
    local bucket = id % BUCKETS + 1
    if name ~= 'router' then return _G.store(id, bucket) end
    return require('vshard').router.callrw(bucket, 'store', {id, bucket}, {timeout = 1}) == true
end)

local path = ('%s/%s.control'):format(home, name)
fio.unlink(path)
socket.tcp_server('unix/', path, function(client)
    local ok, result = pcall(box.session.su, 'admin', assert(loadstring(json.decode(client:read('\n')))))
    client:write(json.encode({ok = ok, result = ok and result or not ok and tostring(result)}))
end)
