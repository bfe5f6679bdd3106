-- Rows as bytes. Lua's own encoder would normalise numbers, which is the very thing that must not happen unseen.
local ffi = require('ffi')

local bytes = {}

for _, declaration in ipairs({
    'typedef struct tuple box_tuple_t;',
    'typedef struct tuple_format box_tuple_format_t;',
    'box_tuple_format_t *box_tuple_format_default(void);',
    'box_tuple_t *box_tuple_new(box_tuple_format_t *, const char *, const char *);',
    'size_t box_tuple_bsize(box_tuple_t *);',
    'ssize_t box_tuple_to_buf(box_tuple_t *, char *, size_t);',
    'char *box_tuple_extract_key(box_tuple_t *, uint32_t, uint32_t, uint32_t *);',
    'size_t box_region_used(void);',
    'void box_region_truncate(size_t);',
}) do pcall(ffi.cdef, declaration) end

function bytes.to_tuple(text)
    local first = ffi.cast('const char *', text)
    local tuple = ffi.C.box_tuple_new(ffi.C.box_tuple_format_default(), first, first + #text)
    if tuple == nil then box.error() end
    return ((box.tuple.bless or box.internal.tuple.bless)(tuple))
end

function bytes.from_hex(hex) return bytes.to_tuple(string.fromhex(hex)) end

local KEPT_BYTES = 4096
local kept_buffer, key_size = ffi.new('char[?]', KEPT_BYTES), ffi.new('uint32_t[1]')

function bytes.of(tuple)
    local size = tonumber(ffi.C.box_tuple_bsize(tuple))
    local buffer = size <= KEPT_BYTES and kept_buffer or ffi.new('char[?]', size)
    ffi.C.box_tuple_to_buf(tuple, buffer, size)
    return ffi.string(buffer, size)
end

-- The key is made in the fiber's memory. Releases that cannot be told to give it back do so when a transaction ends.
local has_region = pcall(function() return ffi.C.box_region_truncate end)
function bytes.key_of(tuple, index)
    local used = has_region and ffi.C.box_region_used()
    local key = ffi.C.box_tuple_extract_key(tuple, index.space_id, index.id, key_size)
    if key == nil then box.error() end
    key = ffi.string(key, key_size[0])
    if used then ffi.C.box_region_truncate(used) end
    return key
end

return bytes
