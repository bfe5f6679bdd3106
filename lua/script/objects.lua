-- The application may hold `local users = box.space.users`, or one of its indexes. Such an object is made to mean the
-- space or index that takes the old one's place, by trading contents with that one's object.
local objects = {}
do
    local function exchange(a, b)
        local of_a = table.copy(a)
        for key in pairs(of_a) do a[key] = nil end
        for key, value in pairs(table.copy(b)) do a[key], b[key] = value, nil end
        for key, value in pairs(of_a) do b[key] = value end
        -- Newer servers keep a reference of their own to the object that they refresh at each change of the schema.
        local registry = debug.getregistry()
        for slot, value in pairs(registry) do
            if type(slot) == 'number' and (rawequal(value, a) or rawequal(value, b)) then registry[slot] = rawequal(value, a) and b or a end
        end
    end

    function objects.exchange_indexes(held, other)
        exchange(held, other)
        for _, index in ipairs({held, other}) do
            local list = box.space[index.space_id].index
            list[index.id], list[index.name] = index, index
        end
    end

    function objects.exchange_spaces(from, to)
        local held, other = box.space[from], box.space[to]
        for id = 0, 127 do
            if held.index[id] then objects.exchange_indexes(held.index[id], other.index[id]) end
        end
        exchange(held, other)
        for _, space in ipairs({held, other}) do box.space[space.id], box.space[space.name] = space, space end
    end
end
