-- Requests that look rows up through an index. src/server/lookups.ts draws the bytes of a lookup.
local digest, ffi, msgpack = require('digest'), require('ffi'), require('msgpack')
local attempt = require('spacecheck.rehearsal.attempt')
local functional = require('spacecheck.rehearsal.functional')
local bytes = require('spacecheck.values.bytes')

local requests = {}

local function checksum_of(tuple) return digest.crc32_update(0, bytes.of(tuple)) end

local function has_null(key)
    for i = 1, #key do
        if key[i] == nil then return true end
    end
    return false
end

-- As a client does it: get() for a unique key, and an iterator for any other.
local function each_found(index, key, visit)
    if index.unique and not has_null(key) then
        local tuple = index:get(key)
        return tuple and visit(tuple)
    end
    for _, tuple in index:pairs(key, {iterator = 'EQ'}) do visit(tuple) end
end

function requests.look_up(request, items)
    local index, missed = box.space[request.space].index[request.index], {}
    for place, item in ipairs(items) do
        local words, wanted = ffi.cast('const uint32_t *', item), {}
        local rows = words[0]
        for i = 1, rows do wanted[words[i]] = true end
        local key = bytes.to_tuple(item:sub(4 * (rows + 1) + 1))
        -- A search that raises an error has not found its rows.
        local ok, problem = pcall(each_found, index, key, function(tuple) wanted[checksum_of(tuple)] = nil end)
        if not ok and type(problem) ~= 'cdata' then error(problem, 0) end
        for checksum in pairs(wanted) do table.insert(missed, {place - 1, checksum}) end
    end
    return {missed = missed}
end

-- What the function of an index makes of each row: the row's place among the items, and a key in hex.
function requests.compute_keys(request, items)
    local space, keys = box.space[request.space], {}
    local index = space.index[request.index]
    for place, item in ipairs(items) do
        attempt.run(function()
            for _, computed in ipairs(functional.keys_of(space, index, item)) do
                local key, is_excluded = {}, false
                for i, part in ipairs(index.parts) do
                    local value = computed[part.fieldno]
                    key[i] = value == nil and box.NULL or value
                    is_excluded = is_excluded or (value == nil and part.exclude_null)
                end
                if not is_excluded then table.insert(keys, {place - 1, msgpack.encode(key):hex()}) end
            end
        end)
    end
    return {keys = keys}
end

return requests
