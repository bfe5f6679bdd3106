-- Runs the function of an index on a row that the copy may not have.
local ffi = require('ffi')
local bytes = require('spacecheck.values.bytes')

local functional = {}
pcall(ffi.cdef, 'box_tuple_format_t *box_tuple_format(box_tuple_t *);')

-- The function may read fields by name, so the row takes the format of one that the space holds.
local function as_row_of(space, text)
    local stored = space.index[0]:random(0)
    if not stored then return bytes.to_tuple(text) end
    local first = ffi.cast('const char *', text)
    local tuple = ffi.C.box_tuple_new(ffi.C.box_tuple_format(stored), first, first + #text)
    if tuple == nil then box.error() end
    return ((box.tuple.bless or box.internal.tuple.bless)(tuple))
end

-- The keys that the function gives for the bytes of a row.
function functional.keys_of(space, index, text)
    local func = box.func[index.func.fid]
    local result = func:call({as_row_of(space, text)})
    return func.is_multikey and result or {result}
end

return functional
