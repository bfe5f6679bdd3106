-- Requests that try rows and keys which come in batches, so that a space of any size passes through a small server.
local attempt = require('spacecheck.rehearsal.attempt')
local functional = require('spacecheck.rehearsal.functional')
local bytes = require('spacecheck.values.bytes')

local requests = {}
local KEYS_SPACE = 'spacecheck_keys'

-- A row is tried without its parents, which the copy may not have.
function requests.begin_rows()
    for _, definition in ipairs(box.space._space:select()) do
        local row, has_keys = definition:totable(), false
        for _, options in ipairs({row[6], unpack(row[7] or {})}) do
            if type(options) == 'table' and options.foreign_key then options.foreign_key, has_keys = nil, true end
        end
        if has_keys then box.space._space:replace(row) end
    end
    if box.space._fk_constraint then
        for _, key in ipairs(box.space._fk_constraint:select()) do box.space._fk_constraint:delete({key[1], key[2]}) end
    end
end

function requests.try_rows(request, items)
    local space, refused = box.space[request.space], {}
    for place, item in ipairs(items) do
        box.begin()
        local _, refusal = attempt.run(space.replace, space, bytes.to_tuple(item))
        box.rollback()
        -- Duplicates are looked for apart, among all the keys.
        if refusal and refusal.code ~= box.error.TUPLE_FOUND then
            table.insert(refused, {place = place - 1, refusal = refusal})
        end
    end
    return {refused = refused}
end

-- The keys of one unique index go into a vinyl space with the same parts, which keeps them on disk.
function requests.begin_keys(request)
    if box.space[KEYS_SPACE] then box.space[KEYS_SPACE]:drop() end
    local parts, only_strings = {}, true
    for i, part in ipairs(box.space[request.space].index[request.index].parts) do
        parts[i] = {field = i, type = part.type, collation = part.collation}
        only_strings = only_strings and part.type == 'string'
    end
    local space = box.schema.space.create(KEYS_SPACE, {engine = 'vinyl'})
    -- Bloom filters of numbers are among the things that releases get wrong.
    space:create_index('pk', {parts = parts, bloom_fpr = only_strings and 0.01 or 1})
end

-- An entry is a key, then the primary key of its row.
local function add_entries(entries)
    local space, twins = box.space[KEYS_SPACE], {}
    box.begin()
    for _, entry in ipairs(entries) do
        if not pcall(space.insert, space, entry) then
            local twin = space:get(bytes.to_tuple(bytes.key_of(entry, space.index[0])))
            if twin[#twin] ~= entry[#entry] then table.insert(twins, {twin[#twin], entry[#entry]}) end
        end
    end
    box.commit()
    return {twins = twins}
end

function requests.add_keys(_, items)
    for i, item in ipairs(items) do items[i] = bytes.to_tuple(item) end
    return add_entries(items)
end

-- The items are rows, and the keys are what the index's function makes of them.
function requests.add_computed_keys(request, items)
    local space, entries = box.space[request.space], {}
    local index = space.index[request.index]
    for _, item in ipairs(items) do
        local tuple = bytes.to_tuple(item)
        for _, key in ipairs(functional.keys_of(space, index, item)) do
            local entry, has_null = {}, false
            for i, part in ipairs(index.parts) do
                entry[i], has_null = key[part.fieldno], has_null or key[part.fieldno] == nil
            end
            entry[#index.parts + 1] = bytes.key_of(tuple, space.index[0]):hex()
            if not has_null then table.insert(entries, box.tuple.new(entry)) end
        end
    end
    return add_entries(entries)
end

return requests
